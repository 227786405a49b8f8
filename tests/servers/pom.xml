<?xml version="1.0" encoding="UTF-8"?>
<!-- The Java servers that the tests start. `make kafka-jars` copies their jars to build/kafka. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>bubblewatch</groupId>
  <artifactId>test-servers</artifactId>
  <version>0</version>
  <packaging>pom</packaging>

  <properties>
    <kafka.version>4.4.0</kafka.version>
    <debezium.version>3.7.1.Final</debezium.version>
  </properties>

  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka_2.13</artifactId>
      <version>${kafka.version}</version>
    </dependency>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>connect-runtime</artifactId>
      <version>${kafka.version}</version>
    </dependency>
    <dependency>
      <groupId>io.debezium</groupId>
      <artifactId>debezium-connector-postgres</artifactId>
      <version>${debezium.version}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-simple</artifactId>
      <version>1.7.36</version>
    </dependency>
  </dependencies>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.8.1</version>
        <configuration>
          <!-- The schema registry is a whole application, which dependency:unpack keeps off Kafka's class path. -->
          <artifactItems>
            <artifactItem>
              <groupId>io.apicurio</groupId>
              <artifactId>apicurio-registry-app</artifactId>
              <version>2.3.1.Final</version>
              <type>tar.gz</type>
              <classifier>all</classifier>
              <outputDirectory>${outputDirectory}/apicurio</outputDirectory>
            </artifactItem>
            <!-- axe-core, from its makers, checks that the pages are accessible. -->
            <artifactItem>
              <groupId>com.deque.html.axe-core</groupId>
              <artifactId>selenium</artifactId>
              <version>4.10.1</version>
              <includes>axe.min.js</includes>
              <outputDirectory>${outputDirectory}/axe</outputDirectory>
            </artifactItem>
          </artifactItems>
          <markersDirectory>${outputDirectory}/markers</markersDirectory>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
